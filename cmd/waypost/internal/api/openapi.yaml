openapi: 3.0.3
info:
  title: waypost
  version: "1"
  description: |
    The API of one node, as `waypost run --http` serves it. The same routes under /v1
    are on the Unix socket control.sock in the node's folder, where they need no token.

    A stream is JSON Lines: `{"item": ...}` for each item, and then one Outcome.
    A stream with no Outcome was cut short. Later releases may add fields and kinds of line.
servers:
  - url: /
security:
  - token: []

paths:
  /v1/records:
    get:
      operationId: get
      summary: Look a key up
      parameters:
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/scope"
        - name: as
          in: query
          description: List the values of this type. If the records hold none, their IP, MAC and name keys are followed one step.
          schema: {type: string, example: ip}
        - name: at
          in: query
          description: Answer from the nearest mirror's history, as of this time.
          schema: {$ref: "#/components/schemas/When"}
      responses:
        "200":
          description: The records that hold the key.
          content: {application/json: {schema: {$ref: "#/components/schemas/Answer"}}}
        default: {$ref: "#/components/responses/Failure"}
    post:
      operationId: put
      summary: Store a record, in place of the one with its scope, source and id
      requestBody:
        required: true
        description: At most 512 KiB.
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Record"}
            example: {keys: {mac: ["00:00:5e:00:53:20"], ip: ["192.0.2.20"]}, attrs: {room: "214"}}
      responses:
        "200":
          description: Every replica that can be reached has the record.
          content:
            application/json:
              schema:
                type: object
                required: [id, version, copies]
                properties:
                  id: {type: string}
                  version: {type: integer, format: int64}
                  copies: {type: integer}
                  warning: {$ref: "#/components/schemas/Shortfall"}
        default: {$ref: "#/components/responses/Failure"}
    delete:
      operationId: remove
      summary: Remove records, by key or id
      description: If several records hold the key, and neither id nor all is given, the answer is 400 and its result lists them as candidates.
      parameters:
        - {name: key, in: query, schema: {type: string, example: "00:00:5e:00:53:20"}}
        - $ref: "#/components/parameters/scope"
        - {name: id, in: query, schema: {type: string}}
        - {name: source, in: query, description: "With id, only the record from this source.", schema: {type: string}}
        - {name: all, in: query, description: Remove every record that holds the key., schema: {type: boolean}}
      responses:
        "200":
          description: The records are gone.
          content: {application/json: {schema: {type: object, required: [removed], properties: {removed: {type: integer}, warning: {$ref: "#/components/schemas/Shortfall"}}}}}
        default: {$ref: "#/components/responses/Failure"}

  /v1/search:
    get:
      operationId: search
      summary: Ask every node for the records that fit a pattern
      parameters:
        - name: pattern
          in: query
          required: true
          description: A subnet, a MAC prefix, a name with *, or a position.
          schema: {type: string, example: 192.0.2.0/24}
        - $ref: "#/components/parameters/within"
        - $ref: "#/components/parameters/scope"
        - {name: all_scopes, in: query, schema: {type: boolean}}
      responses:
        "200": {$ref: "#/components/responses/Records"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/export:
    get:
      operationId: export
      summary: List every record of every scope once
      responses:
        "200": {$ref: "#/components/responses/Records"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/history:
    get:
      operationId: history
      summary: List every record that has held a key, from the nearest mirror
      parameters:
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/scope"
      responses:
        "200":
          description: At least one has. A renewal that changes nothing else is no entry.
          content:
            application/json:
              schema:
                type: object
                required: [history, begins, complete]
                properties:
                  history: {type: array, description: Oldest first., items: {$ref: "#/components/schemas/Period"}}
                  begins: {type: string, format: date-time, description: From when on the history has every change.}
                  complete: {type: boolean, description: False if it has gaps after that.}
                  gaps: {type: array, items: {$ref: "#/components/schemas/Gap"}}
        default: {$ref: "#/components/responses/Failure"}

  /v1/conflicts:
    get:
      operationId: conflicts
      summary: List edits that overwrote each other across a partition, and addresses that two MACs hold
      parameters:
        - $ref: "#/components/parameters/anyPattern"
        - $ref: "#/components/parameters/within"
        - $ref: "#/components/parameters/oneScope"
      responses:
        "200":
          description: The conflicts, edits first.
          content:
            application/json:
              schema:
                type: object
                required: [conflicts, complete]
                properties:
                  conflicts: {type: array, items: {$ref: "#/components/schemas/Conflict"}}
                  complete: {type: boolean, description: "False if the mirror may be missing changes, or there are over 10,000."}
        default: {$ref: "#/components/responses/Failure"}

  /v1/watch:
    get:
      operationId: watch
      summary: Follow the changes to records
      description: No change is missed once the response's header has arrived, unless the stream says so.
      parameters:
        - $ref: "#/components/parameters/anyPattern"
        - $ref: "#/components/parameters/within"
        - $ref: "#/components/parameters/oneScope"
        - name: since
          in: query
          description: Begin with the history from this time, such as that of the last change received.
          schema: {$ref: "#/components/schemas/When"}
      responses:
        "200":
          description: A stream that ends only when the node stops. The schema is that of one line.
          content:
            application/x-ndjson:
              schema:
                oneOf:
                  - {type: object, required: [item], properties: {item: {$ref: "#/components/schemas/Change"}}}
                  - $ref: "#/components/schemas/Outcome"
        default: {$ref: "#/components/responses/Failure"}

  /v1/import:
    post:
      operationId: import
      summary: Store many records
      description: After a failure the result says how many were stored. Sending them again is safe.
      requestBody:
        required: true
        description: One Record a line, of at most 512 KiB each.
        content:
          application/x-ndjson:
            schema: {$ref: "#/components/schemas/Record"}
            example: {keys: {dns: [nas.example.org], ip: ["192.0.2.30"]}}
      responses:
        "200":
          description: Every record is stored.
          content: {application/json: {schema: {type: object, required: [imported], properties: {imported: {type: integer}, short_writes: {type: integer, description: The node's writes that reached too few nodes meanwhile.}}}}}
        default: {$ref: "#/components/responses/Failure"}

  /v1/services:
    get:
      operationId: services
      summary: List what this node advertises
      responses:
        "200":
          description: The services, by name.
          content:
            application/json:
              schema:
                type: object
                required: [services]
                properties:
                  services: {type: array, items: {$ref: "#/components/schemas/Service"}}
        default: {$ref: "#/components/responses/Failure"}
    post:
      operationId: advertise
      summary: Advertise a service until it is withdrawn
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Service"}
            example: {name: print, addr: "192.0.2.20:631", attrs: {colour: "yes"}}
      responses:
        "200":
          description: The service, with its defaults filled in.
          content: {application/json: {schema: {$ref: "#/components/schemas/Service"}}}
        default: {$ref: "#/components/responses/Failure"}
    delete:
      operationId: withdraw
      summary: End this node's advertisement of a service
      parameters:
        - $ref: "#/components/parameters/service"
      responses:
        "200":
          description: The service is withdrawn.
          content: {application/json: {schema: {type: object, required: [withdrawn], properties: {withdrawn: {type: string}}}}}
        default: {$ref: "#/components/responses/Failure"}

  /v1/providers:
    get:
      operationId: find
      summary: List a service's providers, nearest first
      parameters:
        - $ref: "#/components/parameters/service"
        - name: limit
          in: query
          description: How many are wanted. With 0 the search may stop at the first near one, and lists at most ten.
          schema: {type: integer, minimum: 0, maximum: 100}
        - name: where
          in: query
          description: An attribute that a provider must have, as NAME=VALUE.
          schema: {type: array, items: {type: string}}
        - {name: scheme, in: query, schema: {$ref: "#/components/schemas/Scheme"}}
        - {name: range, in: query, description: "For the scheme tree, how many hops away to look.", schema: {type: integer}}
      responses:
        "200":
          description: There is at least one provider.
          content:
            application/json:
              schema:
                type: object
                required: [providers, messages]
                properties:
                  providers: {type: array, items: {$ref: "#/components/schemas/Provider"}}
                  messages: {type: integer, description: The requests that the search cost.}
        default: {$ref: "#/components/responses/Failure"}

  /v1/catalog:
    get:
      operationId: catalog
      summary: Ask every node for the names of its services
      description: Services with a range or a failing health check are left out. At most 10,000 are listed.
      responses:
        "200":
          description: The services, by name.
          content:
            application/json:
              schema:
                type: object
                required: [services, complete]
                properties:
                  services:
                    type: array
                    items:
                      type: object
                      required: [name, schemes]
                      properties:
                        name: {type: string}
                        schemes: {type: array, items: {$ref: "#/components/schemas/Scheme"}}
                  complete: {$ref: "#/components/schemas/Complete"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/broadcast:
    post:
      operationId: broadcast
      summary: Send a message to every member
      parameters:
        - $ref: "#/components/parameters/topic"
      requestBody:
        description: The message, of just under 1 MiB at most.
        content:
          application/octet-stream:
            schema: {type: string, format: binary}
            example: reload
      responses:
        "200":
          description: The members have the message.
          content:
            application/json:
              schema:
                type: object
                required: [reached, complete]
                properties:
                  reached: {type: integer}
                  complete: {$ref: "#/components/schemas/Complete"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/listen:
    get:
      operationId: listen
      summary: Hear a topic's messages as they come
      description: No message is missed once the response's header has arrived.
      parameters:
        - $ref: "#/components/parameters/topic"
      responses:
        "200":
          description: A stream that ends only when the node stops. The schema is that of one line.
          content:
            application/x-ndjson:
              schema:
                oneOf:
                  - {type: object, required: [item], properties: {item: {$ref: "#/components/schemas/Message"}}}
                  - $ref: "#/components/schemas/Outcome"
        default: {$ref: "#/components/responses/Failure"}

  /v1/status:
    get:
      operationId: status
      summary: Describe this node
      responses:
        "200":
          description: The node as it is now, ready or not.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        default: {$ref: "#/components/responses/Failure"}

  /v1/members:
    get:
      operationId: members
      summary: List every member's latest status
      parameters:
        - {name: all, in: query, description: "Also list those that are unreachable, or have stepped aside.", schema: {type: boolean}}
      responses:
        "200":
          description: The members, by peer ID.
          content:
            application/json:
              schema:
                type: object
                required: [members]
                properties:
                  members: {type: array, items: {$ref: "#/components/schemas/Member"}}
        default: {$ref: "#/components/responses/Failure"}

  /v1/forget:
    post:
      operationId: forget
      summary: Tell every member that unreachable ones are gone for good
      description: If one of them is alive or unknown, the answer is 400 and none is forgotten.
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [peer_ids], properties: {peer_ids: {type: array, maxItems: 1024, items: {type: string}}}}
            example: {peer_ids: [12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA]}
      responses:
        "200":
          description: They are off the roster.
          content: {application/json: {schema: {type: object, required: [forgotten], properties: {forgotten: {type: integer}}}}}
        default: {$ref: "#/components/responses/Failure"}

  /v1/overlay:
    get:
      operationId: overlay
      summary: Say where the nodes stand, and which are in this node's table
      responses:
        "200":
          description: This node, its table and the members, by ID.
          content:
            application/json:
              schema:
                type: object
                required: [nodes]
                properties:
                  nodes: {type: array, items: {$ref: "#/components/schemas/Place"}}
        default: {$ref: "#/components/responses/Failure"}

  /v1/trace:
    get:
      operationId: trace
      summary: Follow the overlay's own route to a key's owner
      description: No record need hold the key.
      parameters:
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/scope"
      responses:
        "200":
          description: The route, in peer IDs.
          content:
            application/json:
              schema:
                type: object
                required: [id, owner, replicas, path]
                properties:
                  id: {$ref: "#/components/schemas/ID"}
                  owner: {type: string}
                  replicas: {type: array, items: {type: string}, description: The owner is first.}
                  path: {type: array, items: {type: string}, description: "From this node to the owner, both included."}
        default: {$ref: "#/components/responses/Failure"}

  /healthz:
    get:
      operationId: health
      summary: Say whether the node is ready
      security: []
      parameters:
        - {name: strict, in: query, description: "With 1, its health must also be ok.", schema: {type: string}}
      responses:
        "400": {description: strict is neither 1 nor 0., content: {text/plain: {schema: {type: string}}}}
        "200": {description: It is ready., content: {text/plain: {schema: {type: string}}}}
        "503": {description: It is not., content: {text/plain: {schema: {type: string}}}}

  /metrics:
    get:
      operationId: metrics
      summary: Metrics for Prometheus
      security: []
      responses:
        "200": {description: The metrics., content: {text/plain: {schema: {type: string}}}}

  /openapi.yaml:
    get:
      operationId: describe
      summary: This file
      security: []
      responses:
        "200": {description: The file., content: {text/yaml: {schema: {type: string}}}}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: The text of http.token in the node's folder.}

  parameters:
    key:
      name: key
      in: query
      required: true
      description: TYPE:VALUE, or a bare value whose shape leaves no doubt, in any usual spelling.
      schema: {type: string, example: "00:00:5e:00:53:20"}
    scope: {name: scope, in: query, description: The scope that the records belong to., schema: {type: string}}
    oneScope: {name: scope, in: query, description: Keep to this scope. Without it every scope counts., schema: {type: string}}
    anyPattern: {name: pattern, in: query, description: As for a search. Without it every record counts., schema: {type: string}}
    within: {name: within, in: query, description: Metres around a position., schema: {type: number}}
    service: {name: name, in: query, required: true, schema: {type: string, example: print}}
    topic: {name: topic, in: query, required: true, description: At most 255 bytes., schema: {type: string, example: config}}

  responses:
    Failure:
      description: 400 invalid, 401 unauthorized, 403 forbidden, 404 not_found, or 503 unavailable, which includes "could not tell".
      content: {application/json: {schema: {$ref: "#/components/schemas/Outcome"}}}
    Records:
      description: A stream of records. The schema is that of one line. The Outcome's result has complete, unless that is false, and may then have missing.
      content:
        application/x-ndjson:
          schema:
            oneOf:
              - {type: object, required: [item], properties: {item: {$ref: "#/components/schemas/Record"}}}
              - $ref: "#/components/schemas/Outcome"

  schemas:
    Outcome:
      type: object
      required: [code]
      properties:
        code: {type: string, enum: [ok, invalid, unauthorized, forbidden, not_found, unavailable]}
        error: {type: string, description: "The cause and what to do, for a person."}
        result: {type: object, description: What was seen or done all the same.}
    Complete: {type: boolean, description: False if some nodes did not answer.}
    ID: {type: string, pattern: "^[0-9a-f]{40}$", description: A point of the overlay's 160-bit space.}
    Texts: {type: object, additionalProperties: {type: string}}
    Scheme: {type: string, enum: [near, cpass, pass, tree], default: near}
    Record:
      type: object
      required: [keys]
      properties:
        id: {type: string, description: "By default the first MAC, else IMEI, else name, else first key."}
        scope: {type: string}
        source: {type: string}
        keys:
          type: object
          description: Values by type, which is ip, mac, dns, enum, imei, gps, sip or x-NAME.
          additionalProperties: {type: array, items: {type: string}}
        attrs: {$ref: "#/components/schemas/Texts"}
        version: {type: integer, format: int64, description: The node sets it. It may not fit a JavaScript number.}
        publisher: {type: string, description: The node sets it.}
        expires: {type: string, format: date-time, nullable: true}
    Missing: {type: array, items: {type: string}, description: The peer IDs of up to eight unreachable members.}
    Shortfall: {type: string, description: Set if the write reached fewer nodes or sites than should hold it.}
    Answer:
      type: object
      required: [records, values, complete, hops, via]
      properties:
        records: {type: array, items: {$ref: "#/components/schemas/Record"}}
        values: {type: array, items: {type: string}}
        followed: {type: array, items: {type: string}, description: "The keys that led to the values, if the key's own records had none."}
        complete: {$ref: "#/components/schemas/Complete"}
        missing: {$ref: "#/components/schemas/Missing"}
        hops: {type: integer}
        via: {type: string, enum: [owner, replica, search, cache, mirror]}
    When: {type: string, description: "RFC 3339, a date and time in the node's zone, or as 2h ago."}
    Writer: {type: string, description: The peer ID of the node that took the write. Empty if that was of the first release.}
    Period:
      type: object
      required: [record, from, until, writer]
      properties:
        record: {$ref: "#/components/schemas/Record"}
        from: {type: string, format: date-time}
        until: {type: string, format: date-time, nullable: true, description: Null for the present.}
        writer: {$ref: "#/components/schemas/Writer"}
        lost: {type: boolean, description: It was overwritten from the other side of a partition.}
    Gap:
      type: object
      description: A time of which changes may be missing.
      required: [from, until]
      properties:
        from: {type: string, format: date-time}
        until: {type: string, format: date-time, nullable: true, description: Null while it lasts.}
    Change:
      type: object
      properties:
        event: {type: string, enum: [added, changed, removed, expired]}
        record: {$ref: "#/components/schemas/Record"}
        writer: {$ref: "#/components/schemas/Writer"}
        time: {type: string, format: date-time}
        missed: {description: In place of a change., allOf: [{$ref: "#/components/schemas/Gap"}]}
    Conflict:
      type: object
      required: [kind, key, records, writers]
      properties:
        kind: {type: string, enum: [edit, address]}
        key: {type: string}
        records: {type: array, description: "Of edits, the first stands. One with no keys is a removal.", items: {$ref: "#/components/schemas/Record"}}
        writers: {type: array, description: One for each record., items: {$ref: "#/components/schemas/Writer"}}
    Service:
      type: object
      required: [name, addr]
      properties:
        name: {type: string}
        addr: {type: string, description: "HOST:PORT, a URL or a multiaddr."}
        attrs: {$ref: "#/components/schemas/Texts"}
        ttl_ms: {type: integer, description: How long it stays listed after a crash., default: 60000}
        check: {type: string, description: "tcp, or an HTTP URL. The service is hidden while it fails."}
        scheme: {$ref: "#/components/schemas/Scheme"}
        range: {type: integer, description: "For the scheme tree, how many hops away it is found."}
        problem: {type: string, readOnly: true, description: Why searches may not find it.}
    Provider:
      type: object
      required: [peer_id, addr, rtt_ms, attrs, confirmed]
      properties:
        peer_id: {type: string}
        addr: {type: string}
        rtt_ms: {type: number, nullable: true, description: "Measured if confirmed, and otherwise estimated."}
        attrs: {$ref: "#/components/schemas/Texts"}
        confirmed: {type: boolean, description: It answered during this search.}
    Message:
      type: object
      required: [topic]
      properties:
        from: {type: string}
        topic: {type: string}
        data: {type: string, description: "The message, if it is UTF-8."}
        data_base64: {type: string, format: byte, description: "The message, if it is not."}
        missed: {type: integer, description: "In place of a message: how many were missed, or 0 if that is not known."}
    Member:
      type: object
      required: [peer_id, addrs, tags, age_ms]
      properties:
        peer_id: {type: string}
        addrs: {type: array, items: {type: string}}
        tags: {$ref: "#/components/schemas/Texts"}
        load: {type: number, description: Requests served each second.}
        copies: {type: integer}
        age_ms: {type: integer, description: The time since its report arrived.}
        state: {type: string, enum: [alive, unreachable]}
        aside: {type: boolean, description: It is alive and owns no keys.}
        version: {type: string, description: Empty for the first release.}
        last_heard: {type: string, format: date-time, nullable: true}
        site: {type: string, description: Empty if it has none.}
        mirror: {type: boolean, description: It keeps one.}
    Place:
      type: object
      required: [peer_id, id, roles]
      properties:
        peer_id: {type: string}
        id: {$ref: "#/components/schemas/ID"}
        roles:
          type: array
          description: Why it is in this node's table, if it is.
          items: {type: string, enum: [predecessor, successor, finger, leaf, prefix, neighbour, gateway]}
        rtt_ms: {type: number}
    Status:
      type: object
      required: [peer_id, addrs, overlay, ready]
      properties:
        peer_id: {type: string}
        addrs: {type: array, items: {type: string}}
        overlay: {type: string, description: "chord, pastry or can. Empty until the node has learnt it."}
        base: {type: integer, description: For Pastry.}
        dims: {type: integer, description: For CAN.}
        replicas: {type: integer}
        open: {type: boolean}
        ready: {type: boolean}
        waiting: {type: string, description: Why it is not ready.}
        client: {type: boolean}
        client_reason: {type: string}
        publisher: {type: string}
        peers: {type: integer, description: The nodes in its table.}
        copies: {type: integer}
        forged: {type: integer}
        replayed: {type: integer}
        tree:
          type: object
          description: The node's place in the scheme tree, if it has lately used it.
          properties:
            level: {type: integer, description: The highest at which it runs a server.}
            parent: {type: string, description: A peer ID. A server with none is a root.}
            children: {type: integer}
            load: {type: number, description: The share of its lookup rate that is in use.}
            spread_range: {type: integer}
            core_range: {type: integer}
        warnings: {type: array, items: {type: string}}
        health: {type: string, enum: [ok, degraded, failing]}
        unreachable: {type: integer, description: The members that it does not hear from.}
        missing: {$ref: "#/components/schemas/Missing"}
        version: {type: string}
        short_writes: {type: integer, description: Its writes that reached too few nodes.}
        site: {type: string, description: Empty if it has none.}
        mirror:
          type: object
          description: Left out if it keeps none.
          required: [records, lag_ms]
          properties:
            records: {type: integer}
            lag_ms: {type: integer, description: "For how long it may have been missing changes, or 0."}
        aside: {type: boolean, description: It has left the overlay because its disk has failed.}
        partial: {type: number, description: The share of all keys that it owns and for which it cannot tell a miss from an outage.}
        clock_error_ms: {type: integer, description: "How far its clock is ahead of the others', if over a minute either way."}
