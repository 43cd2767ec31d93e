version: "2"

run:
  build-tags: [browser, netns]

formatters:
  enable: [gofmt]

linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, forbidigo, misspell, nolintlint, unconvert, unparam, usestdlibvars]
  exclusions:
    presets: [std-error-handling]
    rules:
      # Only protocol code has to get time and chance from its Env.
      - linters: [forbidigo]
        path-except: ^(overlays|protocols|discovery|internal/stack)/
      - linters: [forbidigo]
        path: _test\.go$|^overlays/overlaytest/
  settings:
    misspell:
      ignore-rules: [adress, adres] # headers that people type
    nolintlint:
      require-explanation: true
      require-specific: true
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)$
          msg: take time from the Env, or a seed will not replay
        - pattern: ^rand\.(N|Int|IntN|Int32N?|Int64N?|Uint32N?|Uint64N?|Float64|Perm|Shuffle|Read)$
          msg: take chance from the Env, or a seed will not replay
        - pattern: ^sync\.(RW)?Mutex$
          msg: protocol state has one owner and takes no locks
    # The layers of docs/architecture.md: a package imports only from those below
    # its own. Tests may reach further.
    depguard:
      rules:
        testground:
          files: ["$all", "!$test", "!**/cmd/**", "!**/testground/**"]
          deny:
            - {pkg: github.com/waypost/waypost/testground, desc: it is a higher layer}
        gateway:
          files: ["$all", "!$test", "!**/cmd/**", "!**/testground/**", "!**/internal/gateway/**", "!**/internal/load/**", "!**/internal/export/**"]
          deny:
            - {pkg: github.com/waypost/waypost/internal/gateway, desc: it is a higher layer}
            - {pkg: github.com/waypost/waypost/internal/load, desc: it is a higher layer}
        node:
          files: ["$all", "!$test", "!**/cmd/**", "!**/testground/**", "!**/internal/gateway/**", "!**/internal/load/**", "!**/internal/export/**", "!${config-path}/*.go", "!**/internal/health/**", "!**/internal/inspect/**"]
          deny:
            - {pkg: github.com/waypost/waypost$, desc: it is a higher layer}
        stack:
          files: ["$all", "!$test", "!**/cmd/**", "!**/testground/**", "!**/internal/gateway/**", "!**/internal/load/**", "!**/internal/export/**", "!${config-path}/*.go", "!**/internal/health/**", "!**/internal/inspect/**", "!**/internal/stack/**"]
          deny:
            - {pkg: github.com/waypost/waypost/internal/stack, desc: it is a higher layer}
        discovery:
          files: ["$all", "!$test", "!**/cmd/**", "!**/testground/**", "!**/internal/gateway/**", "!**/internal/load/**", "!**/internal/export/**", "!${config-path}/*.go", "!**/internal/health/**", "!**/internal/inspect/**", "!**/internal/stack/**", "!**/discovery/**"]
          deny:
            - {pkg: github.com/waypost/waypost/discovery, desc: it is a higher layer}
        protocols:
          files: ["$all", "!$test", "!**/cmd/**", "!**/testground/**", "!**/internal/gateway/**", "!**/internal/load/**", "!**/internal/export/**", "!${config-path}/*.go", "!**/internal/health/**", "!**/internal/inspect/**", "!**/internal/stack/**", "!**/discovery/**", "!**/protocols/**"]
          deny:
            - {pkg: github.com/waypost/waypost/protocols, desc: it is a higher layer}
        overlays:
          files: ["$all", "!$test", "!**/cmd/**", "!**/testground/**", "!**/internal/gateway/**", "!**/internal/load/**", "!**/internal/export/**", "!${config-path}/*.go", "!**/internal/health/**", "!**/internal/inspect/**", "!**/internal/stack/**", "!**/discovery/**", "!**/protocols/**", "!**/overlays/**"]
          deny:
            - {pkg: github.com/waypost/waypost/overlays, desc: it is a higher layer}
        store:
          files: ["$all", "!$test", "!**/cmd/**", "!**/testground/**", "!**/internal/gateway/**", "!**/internal/load/**", "!**/internal/export/**", "!${config-path}/*.go", "!**/internal/health/**", "!**/internal/inspect/**", "!**/internal/stack/**", "!**/discovery/**", "!**/protocols/**", "!**/overlays/**", "!**/internal/store/**"]
          deny:
            - {pkg: github.com/waypost/waypost/internal/store, desc: it is a higher layer}
        records:
          files: ["$all", "!$test", "!**/cmd/**", "!**/testground/**", "!**/internal/gateway/**", "!**/internal/load/**", "!**/internal/export/**", "!${config-path}/*.go", "!**/internal/health/**", "!**/internal/inspect/**", "!**/internal/stack/**", "!**/discovery/**", "!**/protocols/**", "!**/overlays/**", "!**/internal/store/**", "!**/records/**", "!**/internal/signed/**"]
          deny:
            - {pkg: github.com/waypost/waypost/records, desc: it is a higher layer}
            - {pkg: github.com/waypost/waypost/internal/signed, desc: it is a higher layer}
        drivers:
          files: ["**/internal/wire/**", "**/internal/stack/**", "**/discovery/**", "**/protocols/**", "**/overlays/**", "!**/overlaytest/**", "!**/servicetest/**", "!$test"]
          deny:
            - {pkg: github.com/waypost/waypost/internal/p2p, desc: protocol code sees only the Env}
            - {pkg: github.com/waypost/waypost/internal/sim, desc: protocol code sees only the Env}
