"""`python -m stokes_tn` is the command `stokes-tn`."""

from stokes_tn.command import main

if __name__ == "__main__":
    raise SystemExit(main())
