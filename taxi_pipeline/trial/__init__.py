"""What following the advice really earned, measured on the street. See docs/trial.md."""
