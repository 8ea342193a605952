"""Our own codec: transform coding over beams and delays, with an arithmetic coder whose model adapts."""
