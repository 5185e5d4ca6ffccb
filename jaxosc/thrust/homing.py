from jaxosc.thrust.feedback import FeedbackLaw

Homing = FeedbackLaw
