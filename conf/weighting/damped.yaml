form: damped
damping: 0.5
