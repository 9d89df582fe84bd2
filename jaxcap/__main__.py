"""`python -m jaxcap`."""

from jaxcap.cli import main

if __name__ == "__main__":
    main()
