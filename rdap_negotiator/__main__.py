from rdap_negotiator.cli import main

main()
