from jaxalign.cli import main

main()
