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
    - lll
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
    lll:
      line-length: 120
      tab-width: 4
    # Imports point down the table in docs/architecture.md. scripts/check-layers proves that these rules hold.
    depguard:
      rules:
        bench:
          files: ["${base-path}/bench/**"]
          deny:
            - {pkg: volur/cmd, desc: imports point down}
        testbed:
          files: ["${base-path}/testbed/**"]
          deny:
            - {pkg: volur/cmd, desc: imports point down}
            - {pkg: volur/bench, desc: imports point down}
        switchd:
          files: ["${base-path}/switchd/**"]
          deny:
            - {pkg: volur/cmd, desc: imports point down}
            - {pkg: volur/bench, desc: imports point down}
            - {pkg: volur/testbed, desc: imports point down}
            - {pkg: volur/hostd, desc: switches know nothing of the hosts' daemon}
        hostd:
          files: ["${base-path}/hostd/**"]
          deny:
            - {pkg: volur/cmd, desc: imports point down}
            - {pkg: volur/bench, desc: imports point down}
            - {pkg: volur/testbed, desc: imports point down}
            - {pkg: volur/switchd, desc: imports point down}
            - {pkg: volur/dataplane, desc: hosts never learn of injected faults}
        service:
          files: ["${base-path}/service/**"]
          deny:
            - {pkg: volur/cmd, desc: imports point down}
            - {pkg: volur/bench, desc: imports point down}
            - {pkg: volur/testbed, desc: imports point down}
            - {pkg: volur/switchd, desc: imports point down}
            - {pkg: volur/hostd, desc: imports point down}
            - {pkg: volur/dataplane, desc: the service never learns of injected faults}
            - {pkg: volur/bpf, desc: the service loads no programs}
        dataplane:
          files: ["${base-path}/dataplane/**"]
          deny:
            - {pkg: volur/cmd, desc: imports point down}
            - {pkg: volur/bench, desc: imports point down}
            - {pkg: volur/testbed, desc: imports point down}
            - {pkg: volur/switchd, desc: imports point down}
            - {pkg: volur/hostd, desc: imports point down}
            - {pkg: volur/service, desc: imports point down}
            - {pkg: volur/internal/machine/netns, desc: the dataplane knows nothing of namespaces}
        bpf:
          files: ["${base-path}/bpf/**"]
          deny:
            - {pkg: volur/cmd, desc: imports point down}
            - {pkg: volur/bench, desc: imports point down}
            - {pkg: volur/testbed, desc: imports point down}
            - {pkg: volur/switchd, desc: imports point down}
            - {pkg: volur/hostd, desc: imports point down}
            - {pkg: volur/service, desc: imports point down}
        # The tests of bpf build their packets with dataplane/packet.
        bpf-outside-tests:
          files: ["${base-path}/bpf/**", "!$test"]
          deny:
            - {pkg: volur/dataplane, desc: imports point down}
        topo:
          files: ["${base-path}/topo/**"]
          deny:
            - {pkg: volur/cmd, desc: imports point down}
            - {pkg: volur/bench, desc: imports point down}
            - {pkg: volur/testbed, desc: imports point down}
            - {pkg: volur/switchd, desc: imports point down}
            - {pkg: volur/hostd, desc: imports point down}
            - {pkg: volur/service, desc: imports point down}
            - {pkg: volur/dataplane, desc: imports point down}
            - {pkg: volur/bpf, desc: imports point down}
            - {pkg: golang.org/x/sys, desc: topo knows nothing of the kernel}
        internal:
          files: ["${base-path}/internal/**"]
          deny:
            - {pkg: volur/cmd, desc: imports point down}
            - {pkg: volur/bench, desc: imports point down}
            - {pkg: volur/testbed, desc: imports point down}
            - {pkg: volur/switchd, desc: imports point down}
            - {pkg: volur/hostd, desc: imports point down}
            - {pkg: volur/service, desc: imports point down}
            - {pkg: volur/dataplane, desc: imports point down}
            - {pkg: volur/bpf, desc: imports point down}
            - {pkg: volur/topo, desc: imports point down}
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [volur]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
