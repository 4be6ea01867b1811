"""From a plan to rules that the switches have confirmed."""
