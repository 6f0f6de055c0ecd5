"""`python -m hmc_cli` is `hmc`."""

from hmc_cli.cli.app import main

if __name__ == "__main__":
    main()
