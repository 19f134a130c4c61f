"""What users get: ``Result``, ``SteadyState`` and ``TwoTimeResult``, with their observables."""
