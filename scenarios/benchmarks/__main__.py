"""All tables of the engine. Run it while the machine does nothing else."""

from scenarios.benchmarks import events, local_rules, overheads, speed

for table in (speed, overheads, local_rules, events):
    table.main()
    print()
