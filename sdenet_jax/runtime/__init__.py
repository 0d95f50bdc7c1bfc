"""The machine: memory, cores, hosts, signals, compiled programs and safe output folders."""
