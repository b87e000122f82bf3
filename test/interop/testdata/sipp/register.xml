<?xml version="1.0" encoding="UTF-8"?>
<!-- One challenged REGISTER for each of Expiries, all under one Call-ID. An expiry
     is 0 or has three digits, and the 200 must grant one with the same first digit. -->
{{- define "head"}}
      REGISTER sip:[domain] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[service]@[domain]>;tag=[pid]
      To: <sip:[service]@[domain]>
      Call-ID: [call_id]
      CSeq: [cseq] REGISTER
      Contact: <sip:[service]@[local_ip]:[local_port];transport=[transport]>
      Supported: path
      {{- range .Headers}}
      {{.}}
      {{- end}}
      Content-Length: 0
{{- end}}
<scenario name="register">
{{- range $seconds := .Expiries}}
  <send retrans="500"><![CDATA[
      {{- template "head" $}}
      Expires: {{$seconds}}
      {{- if $.NamesItself}}
      Authorization: Digest username="[service]@[domain]",realm="[domain]",uri="sip:[domain]",nonce="",response=""
      {{- end}}

  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="401" auth="true">
    <action><ereg search_in="hdr" header="WWW-Authenticate:" regexp="algorithm={{$.Algorithm}}" check_it="true" assign_to="seen"/></action>
  </recv>
  <send retrans="500"><![CDATA[
      {{- template "head" $}}
      Expires: {{$seconds}}
      [authentication {{$.Credentials}}]

  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="{{$.Status}}">
    {{- if and (eq $.Status 200) $seconds}}
    <action>
      <ereg search_in="hdr" header="Contact:" regexp="expires={{slice (print $seconds) 0 1}}[0-9][0-9]($|;)" check_it="true" assign_to="seen"/>
      <ereg search_in="hdr" header="Service-Route:" regexp="sip:[^>]*" check_it="true" assign_to="seen"/>
    </action>
    {{- end}}
  </recv>
{{- end}}
  <Reference variables="seen"/>
</scenario>
