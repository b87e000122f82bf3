<?xml version="1.0" encoding="UTF-8"?>
<!-- The other end of subscriber.xml. The first NOTIFY follows its 200 at once. -->
<scenario name="notifier">
{{- range $i, $step := .}}
  <recv request="SUBSCRIBE"{{if not $i}} rrs="true"{{end}}>
    <action>
      <ereg search_in="hdr" header="Event:" regexp="^ ?presence$" check_it="true" assign_to="seen"/>
      <ereg search_in="hdr" header="Expires:" regexp="^ ?{{.Expires}}$" check_it="true" assign_to="seen"/>
      <ereg search_in="hdr" header="From:" regexp=".*" check_it="true" assign_to="from"/>
      <ereg search_in="hdr" header="To:" regexp="[^;]*" check_it="true" assign_to="to"/>
    </action>
  </recv>
  <send><![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_Record-Route:]
      [last_From:]
      To:[$to];tag=notifier
      Call-ID: [call_id]
      [last_CSeq:]
      Contact: <sip:[service]@[local_ip]:[local_port];transport=[transport]>
      Expires: {{.Expires}}
      Content-Length: 0

  ]]></send>
{{- if $i}}
  <!-- On TCP a response and a request take different connections, and either may arrive first. -->
  <pause milliseconds="300"/>
{{- end}}
  <send retrans="500"><![CDATA[
      NOTIFY [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      [routes]
      From:[$to];tag=notifier
      To:[$from]
      Call-ID: [call_id]
      CSeq: 2{{$i}} NOTIFY
      Contact: <sip:[service]@[local_ip]:[local_port];transport=[transport]>
      Event: presence
      Subscription-State: {{.State}}
      Content-Type: application/pidf+xml
      Content-Length: [len]

      <presence xmlns="urn:ietf:params:xml:ns:pidf" entity="pres:[service]@[domain]"/>
  ]]></send>
  <recv response="200"/>
{{- end}}
  <Reference variables="seen"/>
</scenario>
