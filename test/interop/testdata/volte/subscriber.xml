<?xml version="1.0" encoding="UTF-8"?>
<!-- Subscribes to the presence of [target] for each duration in turn. -->
{{- define "notify"}}
  <recv request="NOTIFY">
    <action>
      <ereg search_in="msg" regexp="Via:[[:print:]]*([[:space:]]+Via:[[:print:]]*)*" check_it="true" assign_to="vias"/>
      <ereg search_in="hdr" header="Subscription-State:" regexp="^ ?{{.State}}$" check_it="true" assign_to="seen"/>
      <ereg search_in="body" regexp="presence xmlns=.urn:ietf:params:xml:ns:pidf" check_it="true" assign_to="seen"/>
    </action>
  </recv>
{{- end}}
<scenario name="subscriber">
{{- range $i, $step := .}}
{{- if $i}}
  <!-- On TCP a response and a request take different connections, and either may arrive first. -->
  <pause milliseconds="300"/>
{{- end}}
  <send retrans="500"><![CDATA[
      SUBSCRIBE {{if $i}}[next_url]{{else}}[target]{{end}} SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[service]@[domain]>;tag=[pid]
      To: <[target]>{{if $i}};tag=notifier
      [routes]{{end}}
      Call-ID: [call_id]
      CSeq: 1{{$i}} SUBSCRIBE
      Contact: <sip:[service]@[local_ip]:[local_port];transport=[transport]>
      Event: presence
      Expires: {{.Expires}}
      Content-Length: 0

  ]]></send>
{{- if $i}}
  <recv response="200"/>
  {{- template "notify" .}}
{{- else}}
  <!-- The first 200 passes the I-CSCF and the NOTIFY does not, so either may come first. -->
  <recv response="200" rrs="true" optional="true" next="answered"/>
  {{- template "notify" .}}
  <recv response="200" rrs="true" next="notified"/>
  <label id="answered"/>
  {{- template "notify" .}}
  <label id="notified"/>
{{- end}}
  <send><![CDATA[
      SIP/2.0 200 OK
      [$vias]
      From: <[target]>;tag=notifier
      To: <sip:[service]@[domain]>;tag=[pid]
      Call-ID: [call_id]
      CSeq: 2{{$i}} NOTIFY
      Content-Length: 0

  ]]></send>
{{- end}}
  <Reference variables="seen"/>
</scenario>
