# Each target works alone on a fresh clone: ci/with-dolfinx finds DOLFINx, or installs it in .venv.
# PYTHON and MPIRUN override its choices. ARGS goes to pytest or to the benchmark.

WITH := bash ci/with-dolfinx
# Under `-m mpi4py`, one failing rank stops the others.
on = $$MPIRUN -n $(1) "$$PYTHON" -m mpi4py

.PHONY: demo test lint demos bench
.NOTPARALLEL:

demo:
	@$(WITH) '$(call on,2) demos/flat_slab.py'

test:
	@$(WITH) --extra test '"$$PYTHON" -m pytest $(ARGS)'
	@$(WITH) --extra test --ranks 3 '$(call on,3) -m pytest -q $(ARGS)'

lint:
	@$(WITH) --extra lint '"$$PYTHON" -m ruff check . && "$$PYTHON" -m mypy'

demos:
	@$(WITH) 'for demo in demos/[!_]*.py; do for n in 1 2; do \
		echo "== $$demo on $$n"; $(call on,$$n) "$$demo"; done; done'

bench:
	@$(WITH) --extra bench '"$$PYTHON" -m benchmarks $(ARGS)'
