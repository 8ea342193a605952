"""Models of the channel. Each fits one burst, and gives a channel, its error and its evidence."""
