criteria:
  - priority: 1
    server: sip:{{.Proxy}}
    default_handling: {{.Handling}}
    all: [{method: INVITE}, {session_case: originating}]
  - priority: 2
    server: sip:{{.B2BUA}};transport=tcp
    default_handling: {{.Handling}}
    all: [{method: INVITE}, {session_case: terminating-registered}]
