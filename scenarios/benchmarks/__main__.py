"""All tables of the engine. Run it while the machine does nothing else."""

from scenarios.benchmarks import events, local_rules, overheads, rare_events, speed

for table in (speed, overheads, local_rules, events, rare_events):
    table.main()
    print()
