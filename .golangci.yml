version: "2"

run:
  build-tags: [browser, netns, upgrade]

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
          msg: protocol state belongs to the event loop and takes no locks
    # The layers of docs/architecture.md, from the top: a package imports only from
    # the rows below its own. Each rule denies one row's packages to every folder
    # but that row's and those above it. Tests may reach further. The compiler
    # already keeps everything else from importing cmd/waypost.
    depguard:
      rules:
        testground:
          files: ["!$test", "!${config-path}/{cmd,examples,testground}/**"]
          deny: [{pkg: github.com/waypost/waypost/testground}]
        api:
          files: ["!$test", "!${config-path}/*.go", "!${config-path}/{cmd,examples,testground}/**"]
          deny: [{pkg: github.com/waypost/waypost$}]
        node:
          files: ["!$test", "!${config-path}/*.go", "!${config-path}/{cmd,examples,testground}/**", "!${config-path}/internal/{health,inspect,node}/**"]
          deny:
            - {pkg: github.com/waypost/waypost/internal/health}
            - {pkg: github.com/waypost/waypost/internal/inspect}
            - {pkg: github.com/waypost/waypost/internal/node}
        stack:
          files: ["!$test", "!${config-path}/*.go", "!${config-path}/{cmd,examples,testground}/**", "!${config-path}/internal/{health,inspect,node,stack}/**"]
          deny: [{pkg: github.com/waypost/waypost/internal/stack}]
        datadir:
          files: ["!$test", "!${config-path}/*.go", "!${config-path}/{cmd,examples,testground}/**", "!${config-path}/internal/{health,inspect,node,stack,datadir}/**"]
          deny: [{pkg: github.com/waypost/waypost/internal/datadir}]
        discovery:
          files: ["!$test", "!${config-path}/*.go", "!${config-path}/{cmd,examples,testground,discovery}/**", "!${config-path}/internal/{health,inspect,node,stack,datadir}/**"]
          deny: [{pkg: github.com/waypost/waypost/discovery}]
        protocols:
          files: ["!$test", "!${config-path}/*.go", "!${config-path}/{cmd,examples,testground,discovery,protocols}/**", "!${config-path}/internal/{health,inspect,node,stack,datadir}/**"]
          deny: [{pkg: github.com/waypost/waypost/protocols}]
        overlays:
          files: ["!$test", "!${config-path}/*.go", "!${config-path}/{cmd,examples,testground,discovery,protocols,overlays}/**", "!${config-path}/internal/{health,inspect,node,stack,datadir}/**"]
          deny: [{pkg: github.com/waypost/waypost/overlays}]
        store:
          files: ["!$test", "!${config-path}/*.go", "!${config-path}/{cmd,examples,testground,discovery,protocols,overlays}/**", "!${config-path}/internal/{health,inspect,node,stack,datadir,store}/**"]
          deny: [{pkg: github.com/waypost/waypost/internal/store}]
        records:
          files: ["!$test", "!${config-path}/*.go", "!${config-path}/{cmd,examples,testground,discovery,protocols,overlays,records}/**", "!${config-path}/internal/{health,inspect,node,stack,datadir,store,signed}/**"]
          deny:
            - {pkg: github.com/waypost/waypost/records}
            - {pkg: github.com/waypost/waypost/internal/signed}
        # Protocol code sees only the Env, and never the drivers behind it.
        drivers:
          files: ["!$test", "${config-path}/{discovery,protocols,overlays}/**", "${config-path}/internal/{stack,wire}/**", "!**/{overlaytest,servicetest}/**"]
          deny:
            - {pkg: github.com/waypost/waypost/internal/p2p}
            - {pkg: github.com/waypost/waypost/internal/sim}
        errkind:
          files: ["!$test", "${config-path}/internal/{errkind,version}/**"]
          deny: [{pkg: github.com/waypost/waypost}]
