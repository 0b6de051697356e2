"""From raw events to packets of rays: the lens, the clock, the noise filter and images of the view."""
