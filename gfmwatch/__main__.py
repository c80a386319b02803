from gfmwatch.cli import main

main()
