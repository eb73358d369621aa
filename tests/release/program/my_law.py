import wepinn


class Greenberg(wepinn.ScalarLaw):
    def __init__(self, speed=1.0):
        self.speed = speed

    def flux(self, state, axis):
        return -self.speed * state * state.log()
