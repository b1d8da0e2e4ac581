"""From a graph to vector machine code. Nothing here knows of choices."""
