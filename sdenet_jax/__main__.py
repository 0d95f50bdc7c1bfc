from sdenet_jax.cli.__init__ import main

main()
