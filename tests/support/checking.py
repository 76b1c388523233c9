"""`check`, run on a backend of the test's own."""

import json

from tests.support.processes import run


class Checker:
    def __init__(self, backend, folder):
        self.backend, self.folder = backend, folder

    def serve(self, answers):
        """Each is a body, or the arguments of `reply`. Any other path gets an empty 404."""

        def handle(request):
            answer = answers.get(request.target, (b"", 404))
            request.reply(*answer) if type(answer) is tuple else request.reply(answer)

        self.backend.handle = handle

    def run(self, *arguments, config="", log=None, base="", **options):
        (self.folder / "n.toml").write_text(f'backend = "{self.backend.url}{base}"\n{config}')
        if log is not None:
            content = log if type(log) is bytes else "\n".join(log).encode()
            (self.folder / "access.log").write_bytes(content)
            arguments += ("--log", "access.log")
        flags = "--config", "n.toml", "--rate", 10_000
        return run("check", *flags, *arguments, cwd=self.folder, **options)

    def json(self, *arguments, **options):
        done = self.run("--json", *arguments, **options)
        result = json.loads(done.out)
        assert done.returncode == (0 if result["ok"] else 1)
        assert result["ok"] == (not result["problems"])
        return result

    def requested_targets(self):
        """Less the help that comes first."""
        return [each.target for each in self.backend.requests[1:]]


def subjects(result, kind):
    found = [each for each in result["findings"] if each["kind"] == kind]
    return [subject["subject"] for each in found for subject in each["subjects"]]
