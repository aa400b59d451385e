"""What the SSH configuration says about a host: asked of `ssh -G`, or read here where there is no ssh."""
