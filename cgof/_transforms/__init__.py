"""What a fitted data set is turned into before it is measured."""
