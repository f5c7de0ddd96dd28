PYTHON ?= python3
VENV ?= .venv
PORT ?= 8000
RUN = $(VENV)/bin/python -m
# The matrices here are small: more BLAS threads only compete with the browser for the cores.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: lab site serve lint quick quick-package quick-course notebooks check-install
.PHONY: test test-package test-course test-released test-browser test-notebooks

lab: $(VENV)/.course  ## open chapter 00; pass JupyterLab options as ARGS="--port=8890"
	$(RUN) cvar_tutorial lab notebooks $(ARGS)

site: $(VENV)/.site  ## build the web site in build/site; ARGS=--sample is quick
	$(VENV)/bin/python tools/site/build.py $(ARGS)

serve: $(VENV)/.site  ## serve it on this machine alone, after building it if there is none
	@test -e build/site/index.html || $(MAKE) site
	$(RUN) http.server $(PORT) --bind 127.0.0.1 --directory build/site

lint: $(VENV)/.test
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

test: lint
	$(MAKE) -j3 --keep-going test-package test-browser test-course test-notebooks test-released

BROWSER_TESTS = tests/course/browser tests/site
COURSE_TESTS = tests/course tests/study

test-package: $(VENV)/.test
	$(RUN) pytest $(addprefix --ignore=,$(COURSE_TESTS) tests/site tests/test_released.py)

# The others run beside the first, so each holds its report back until it is whole.
WHOLE = status=$$?; printf '\n%s\n' "$$report"; exit $$status

test-browser: $(VENV)/.test
	@report=$$($(RUN) pytest $(BROWSER_TESTS) 2>&1); $(WHOLE)

test-course: $(VENV)/.test
	@report=$$($(RUN) pytest $(COURSE_TESTS) --ignore=tests/course/browser 2>&1); $(WHOLE)

test-released: $(VENV)/.test
	@report=$$($(RUN) pytest tests/test_released.py 2>&1); $(WHOLE)

test-notebooks: $(VENV)/.test
	@report=$$($(RUN) pytest --nbval notebooks 2>&1); $(WHOLE)

quick: $(VENV)/.test  ## the linters and the fast tests, in about a minute on two cores
	$(MAKE) -j2 --keep-going quick-package lint quick-course

# Each list is one core's share: whole files, which take a few seconds each.
QUICK_PACKAGE = test_risk.py test_project.py problems pde/test_rom.py algorithms/test_recipe_parts.py \
	solver/test_parts.py solver/test_evaluate.py comparison/test_stored.py
QUICK_COURSE = test_chapter_0*.py test_chapters.py test_class.py test_editions.py test_explore.py \
	test_marking.py test_numpy_algorithms.py test_painter.py

quick-package: $(VENV)/.test
	$(RUN) pytest -q $(addprefix tests/,$(QUICK_PACKAGE)) -k "not examples_of_the_interface"

quick-course: $(VENV)/.test
	@report=$$($(RUN) pytest -q $(addprefix tests/course/,$(QUICK_COURSE)) 2>&1); $(WHOLE)

notebooks: $(VENV)/.test  ## refresh the saved outputs
	$(VENV)/bin/python tools/refresh_notebooks.py $(ARGS)

check-install: $(VENV)/.test  ## run the course from a wheel and from a git URL
	$(VENV)/bin/python tools/check_install.py

$(VENV)/.course: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"The course needs Python 3.11 or later. Name one like this: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(RUN) pip install --editable .
	touch $@

$(VENV)/.site: $(VENV)/.course
	$(RUN) pip install --editable '.[site]'
	touch $@

$(VENV)/.test: $(VENV)/.site
	$(RUN) pip install --editable '.[test]'
	touch $@
