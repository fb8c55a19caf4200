"""Moving the state of a whole app: out of Kafka, into it, and on to a newer format."""
