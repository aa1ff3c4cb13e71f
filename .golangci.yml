version: "2"
run:
  build-tags: [peers, manpages]
linters:
  default: standard
  enable:
    - bodyclose
    - containedctx
    - copyloopvar
    - depguard
    - errorlint
    - exhaustive
    - forcetypeassert
    - gocognit
    - gocritic
    - gosec
    - nilerr
    - nilnil
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    depguard:
      # Imports run down this list: cmd; resolver and smtpfilter; policy; udf; internal.
      # The compiler keeps each internal directory to the part above it.
      rules:
        resolver:
          files: ["${base-path}/resolver/**", "!$test"]
          deny:
            - {pkg: github.com/strongname/strongname/smtpfilter, desc: the two services stay apart}
        smtpfilter:
          files: ["${base-path}/smtpfilter/**", "!$test"]
          deny:
            - {pkg: github.com/strongname/strongname/resolver, desc: the two services stay apart}
        policy:
          files: ["${base-path}/policy/**", "!$test"]
          deny:
            - {pkg: github.com/strongname/strongname/resolver, desc: policy is beneath the services}
            - {pkg: github.com/strongname/strongname/smtpfilter, desc: policy is beneath the services}
        udf:
          files: ["${base-path}/udf/**", "!$test"]
          deny:
            - {pkg: github.com/strongname/strongname/resolver, desc: udf is beneath policy}
            - {pkg: github.com/strongname/strongname/smtpfilter, desc: udf is beneath policy}
            - {pkg: github.com/strongname/strongname/policy, desc: udf is beneath policy}
        internal:
          files: ["${base-path}/internal/**", "!${base-path}/internal/sandbox/**", "!${base-path}/internal/testkit/**", "!$test"]
          deny:
            - {pkg: github.com/strongname/strongname/resolver, desc: shared helpers import no part}
            - {pkg: github.com/strongname/strongname/smtpfilter, desc: shared helpers import no part}
            - {pkg: github.com/strongname/strongname/policy, desc: shared helpers import no part}
            - {pkg: github.com/strongname/strongname/udf, desc: shared helpers import no part}
        sandbox:
          files: ["$all", "!${base-path}/cmd/**", "!${base-path}/internal/testkit/**", "!$test"]
          deny:
            - {pkg: github.com/strongname/strongname/internal/sandbox, desc: the loopback world is for the program and tests}
        testkit:
          files: ["$all", "!${base-path}/internal/testkit/**", "!$test"]
          deny:
            - {pkg: github.com/strongname/strongname/internal/testkit, desc: the test kit is for tests}
    exhaustive:
      default-signifies-exhaustive: true
    gocognit:
      min-complexity: 25
    gosec:
      excludes:
        - G103 # unsafe: the batched system calls
        - G115 # integer narrowing: wire formats
        - G304 # files that the user names
    nolintlint:
      require-explanation: true
      require-specific: true
    staticcheck:
      dot-import-whitelist: [github.com/strongname/strongname/internal/testkit]
  exclusions:
    presets: [std-error-handling]
    rules:
      - path: _test\.go
        linters: [revive]
        text: dot-imports
      # Tests start programs, and use seeded random numbers and shared files.
      - path: _test\.go
        linters: [gosec]
        text: G(204|30[126]|404|70[23])
issues:
  max-same-issues: 0
  max-issues-per-linter: 0
