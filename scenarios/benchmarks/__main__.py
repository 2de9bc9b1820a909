"""All tables of the engine. Run it while the machine does nothing else."""

from scenarios.benchmarks import events, local_rules, overheads, rare_events, speed, strips

for table in (speed, overheads, strips, local_rules, events, rare_events):
    table.main()
    print()
