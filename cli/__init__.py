"""The `glitchsim` command."""
