"""Both tables of the engine. Run it while the machine does nothing else."""

from scenarios.benchmarks import overheads, speed

speed.main()
print()
overheads.main()
