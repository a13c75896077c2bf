version: "2"
run:
  build-tags: [realdata, upgrade]
linters:
  default: standard
  enable: [errorlint, misspell, nolintlint, unconvert, copyloopvar]
  exclusions:
    presets: [std-error-handling]
    rules:
      # These are deprecated for other modules. Within this one they connect the sidecar, the planner and the store.
      - linters: [staticcheck]
        text: 'SA1019: .*(synopsis\.View|\.(Estimate|Column|SetTracked|Track)) is deprecated'
formatters:
  enable: [gofmt]
