from sdenet_jax.cli import main

main()
