version: "2"
linters:
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - dupl
    - errorlint
    - gocognit
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    errcheck:
      check-type-assertions: true
    gocognit:
      min-complexity: 25
    # Imports point down the table in docs/architecture.md, never up.
    depguard:
      rules:
        topo:
          files: ["**/internal/topo/**"]
          deny:
            - {pkg: volur/internal/bpf}
            - {pkg: volur/internal/dataplane}
            - {pkg: volur/internal/switchd}
            - {pkg: volur/internal/testbed}
            - {pkg: golang.org/x/sys, desc: topo knows nothing of the kernel}
        dataplane:
          files: ["**/internal/dataplane/**", "**/internal/bpf/**"]
          deny:
            - {pkg: volur/internal/service}
            - {pkg: volur/internal/hostd}
            - {pkg: volur/internal/switchd}
            - {pkg: volur/internal/testbed}
            - {pkg: volur/internal/netns, desc: the dataplane knows nothing of namespaces}
        daemons:
          files: ["**/internal/switchd/**"]
          deny:
            - {pkg: volur/internal/testbed}
            - {pkg: volur/internal/hostd}
        silent-faults-stay-silent:
          files: ["**/internal/hostd/**", "**/internal/service/**"]
          deny:
            - {pkg: volur/internal/testbed}
            - {pkg: volur/internal/switchd, desc: hosts and the service never learn of injected faults}
            - {pkg: volur/internal/dataplane, desc: hosts and the service never learn of injected faults}
        testbed:
          files: ["**/internal/testbed/**"]
          deny:
            - {pkg: volur/internal/bench}
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [volur]
