# Every setting of imscore. A value shown is the default; a key that is commented
# out has none. No file is needed: give only what you change.
#
#   imscore run --config imscore.yaml
#
# IMSCORE_* variables override the file (IMSCORE_LOG_LEVEL for log.level), and
# flags override both. --set KEY=VALUE reaches any key.

domain: ims.mnc001.mcc001.3gppnetwork.org
# data: /var/lib/imscore       # by default ~/.local/share/imscore
# store: postgres://imscore@db.example.org/imscore  # by default SQLite, in the data directory
listen: [127.0.0.1]            # where phones reach the P-CSCF; 0.0.0.0 is every address at start-up
ipsec: auto                    # auto, xfrm, esp or off
admin: 127.0.0.1:8080          # /healthz and /readyz, or off

log:
  level: info                  # debug, info, warn or error
  format: auto                 # text on a terminal, JSON elsewhere

# The side on which the roles, application servers and trunks reach each other.
# Keep it out of the phones' reach.
core:
  address: 127.0.0.1
  t1: 500ms                    # the SIP timers derive from it
  # Trusted besides this host, for SIP and Diameter:
  # peers:
  #   - 192.0.2.0/24
  #   - {net: 198.51.100.7, nass: true}          # a P-CSCF whose line identifiers count
  #   - {net: 198.51.100.8, trusted_node: true}  # may claim auth-done
  # Roles that are not on the address above:
  # icscf: sip:192.0.2.11:4060;transport=tcp
  # scscfs:
  #   - sip:192.0.2.12:6060;transport=tcp
  #   - {uri: "sip:192.0.2.13:6060;transport=tcp", capabilities: [1, 2]}

dns:                           # by default, the system's resolv.conf and hosts file
  # servers: [192.0.2.53]
  # hosts: {as.example.org: [192.0.2.20]}

pcscf:
  port: 5060
  core_port: 5062
  # host: pcscf.example.org    # stands for the core address in URIs
  # aliases: [ims.lab.example.org]   # names that softphones use in place of the domain
  # visited_network: visited.example.org   # by default the domain
  # What access the phones in a range are on. Any other is IEEE-802.11.
  # access_networks:
  #   - {net: 10.46.0.0/16, type: 3GPP-E-UTRAN-FDD}
  #   - {net: 203.0.113.5, type: ADSL, params: {dsl-location: line-5}}
  tls:
    port: 5061                 # 0 closes it
    websocket_port: 5443
    # Without these two, a self-signed certificate is made: tls.pem in the data directory.
    # certificate: /etc/imscore/cert.pem
    # key: /etc/imscore/key.pem
  security:
    algorithms:                # in order of preference
      - null/aes-gcm
      - hmac-sha-1-96/aes-cbc
      - hmac-md5-96/aes-cbc
      - hmac-sha-1-96/des-ede3-cbc
      - hmac-md5-96/des-ede3-cbc
      - aes-gmac/null
      - hmac-sha-1-96/null
      - hmac-md5-96/null
    require_encryption: false
    announce_chosen_only: false      # for a phone that cannot read the whole Security-Server list
    allow_aka_without_ipsec: false
    server_ports: [5063, 5065]
    client_ports: [5064, 5066, 5067, 5068]
    max_temporary_per_address: 64
    max_temporary_per_identity: 4
  emergency:
    numbers: [112, 911]
    # target: sip:192.0.2.30   # without one, the answer is 380

icscf:
  core_port: 4060
  # host: icscf.example.org
  # patience: 12s              # before another S-CSCF is tried; with a shared store, 1s

scscf:
  core_port: 6060
  # host: scscf.example.org
  call_records: calls.jsonl    # relative to the data directory, or off
  # shared_criteria: {1: examples/profiles/mmtel.yaml}   # shared iFC sets, from profile files
  registration:
    min_expires: 60s
    max_expires: 600000s
    await_auth: 4m             # reg-await-auth, also the life of a temporary SA set
    always_authenticate: false # challenge every refresh
    reauth_time: 60s           # to answer `registration reauth`
    nonce_lifetime: 2h
    # digest_algorithms: [SHA-256, MD5]   # by default one challenge: what the phone names, or MD5
    giba: false                # GPRS-IMS bundled authentication
    max_flows: 4
    route_emergency: false     # give emergency registrations a Service-Route
  sessions:
    patience: 4s               # for an application server, or a next hop that has a successor
    ring_time: 20s             # before contacts with a lower q-value ring
    # session_expires: 30m     # ask for a session timer
    min_session_expires: 90s
    max_call_duration: 24h
    max_dialogs: 1000000
    challenge_digest_users: false
    reject_unsubscribed_services: false
    privileged_senders: [] # private identities whose P-Asserted-Identity is left as it is
  routing:
    # Without a dial plan, every number is an international one.
    # country_code: 49
    # national_prefix: 0
    # international_prefix: 00
    # enum: [e164.arpa]
    # numbers:
    #   - {prefix: "+44", via: ["sip:192.0.2.40"]}
    #   - {prefix: "+33", domain: ims.example.fr}
    # domains:
    #   - {domain: ims.example.fr, via: ["sip:192.0.2.50:4060", "sip:192.0.2.51:4060"]}

hss:
  port: 3868
  sctp: false                  # also listen on SCTP
  # host: hss.example.org      # Origin-Host, by default hss.DOMAIN
  # peer_hosts: [scscf.example.org]   # accept only these Origin-Host names
  ind: 16                      # our slot in each SQN; a packet core that shares the SIM needs another
  ind_bits: 5

# How the CSCFs reach an HSS in another process.
cx:
  # peers: [192.0.2.14, "sctp://hss2.example.org:3868"]   # with `run`, in place of the built-in HSS
  # realm: example.org         # by default the domain
  # destination_realm: localdomain   # by default the realm that the HSS announces
  timeout: 5s
  watchdog: 30s
