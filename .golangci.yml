version: "2"
run:
  build-tags: [realdata]
linters:
  default: standard
  enable: [errorlint, misspell, nolintlint, unconvert, copyloopvar]
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
