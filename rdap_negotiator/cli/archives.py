# SHIM
from rdap_negotiator.cli.files import STANDARD_INPUT as STANDARD_INPUT
from rdap_negotiator.cli.files import InputFile as File
from rdap_negotiator.cli.files import describe_read_error as reason
from rdap_negotiator.cli.files import format_path as shown
from rdap_negotiator.cli.files import measure_disk_size as size_of
from rdap_negotiator.cli.files import open_files as files_in

__all__ = ["STANDARD_INPUT", "File", "files_in", "reason", "shown", "size_of"]
