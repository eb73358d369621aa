"""Problems that readings state: their files, their loss, the classical estimators, and checks."""
