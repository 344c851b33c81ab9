default_install_hook_types: [pre-commit, pre-push]
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy, import-linter and the manifest
        entry: python3 run.py lint
        language: system
        pass_filenames: false
        stages: [pre-commit]
      - id: test
        name: tests
        entry: python3 run.py test
        language: system
        pass_filenames: false
        stages: [pre-push]
