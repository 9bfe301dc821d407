"""Many variants of one problem: tables of cases, and solving for a parameter."""
