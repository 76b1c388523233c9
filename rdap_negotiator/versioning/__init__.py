"""Extensions, their versions, and how both are written on the wire. No I/O."""
