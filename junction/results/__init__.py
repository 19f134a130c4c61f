"""What solvers return: ``Result``, ``SteadyState`` and ``TwoTimeResult``, their observables,
and their tables and files.
"""
