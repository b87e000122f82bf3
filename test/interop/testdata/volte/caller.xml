<?xml version="1.0" encoding="UTF-8"?>
<!-- Calls [target] with preconditions, holds, resumes, sends INFO and REFER, and hangs up. -->
{{- define "head"}}
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[service]@[domain]>;tag=[pid]-[call_number]
      Call-ID: [call_id]
      Contact: <sip:[service]@[local_ip]:[local_port];transport=[transport]>
{{- end}}
{{- define "dialog"}}
      {{- template "head"}}
      To: <[target]>[peer_tag_param]
      [routes]
{{- end}}
{{- define "sdp"}}
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 1 {{.}} IN IP[media_ip_type] [media_ip]
      s=-
      c=IN IP[media_ip_type] [media_ip]
      t=0 0
      m=audio [media_port] RTP/AVP 96
      a=rtpmap:96 AMR-WB/16000
{{- end}}
{{- define "ack"}}
  <send><![CDATA[
      ACK [next_url] SIP/2.0
      {{- template "dialog"}}
      CSeq: {{.}} ACK
      Content-Length: 0

  ]]></send>
{{- end}}
{{- define "has"}}<ereg search_in="msg" regexp="{{.}}" check_it="true" assign_to="seen"/>{{end}}
<scenario name="VoLTE caller">
  <send retrans="500"><![CDATA[
      INVITE [target] SIP/2.0
      {{- template "head"}}
      To: <[target]>
      CSeq: 1 INVITE
      Supported: 100rel, precondition
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mmtel
      {{- template "sdp" 1}}
      a=curr:qos local none
      a=curr:qos remote none
      a=des:qos mandatory local sendrecv
      a=des:qos optional remote sendrecv
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="183" rrs="true">
    <action>{{template "has" "Require: 100rel, precondition"}}{{template "has" "RSeq: 7"}}{{template "has" "a=conf:qos remote sendrecv"}}</action>
  </recv>
  <send retrans="500"><![CDATA[
      PRACK [next_url] SIP/2.0
      {{- template "dialog"}}
      CSeq: 2 PRACK
      RAck: 7 1 INVITE
      Content-Length: 0

  ]]></send>
  <recv response="200"><action>{{template "has" "CSeq: 2 PRACK"}}</action></recv>
  <send retrans="500"><![CDATA[
      UPDATE [next_url] SIP/2.0
      {{- template "dialog"}}
      CSeq: 3 UPDATE
      Require: precondition
      {{- template "sdp" 2}}
      a=curr:qos local sendrecv
      a=curr:qos remote none
  ]]></send>
  <!-- These three are sent back to back, and SIPp fails on any other order. -->
  <recv response="200"><action>{{template "has" "CSeq: 3 UPDATE"}}{{template "has" "a=curr:qos remote sendrecv"}}</action></recv>
  <recv response="180"/>
  <recv response="200" rrs="true"><action>{{template "has" "CSeq: 1 INVITE"}}{{template "has" "P-Asserted-Identity:"}}</action></recv>
  {{- template "ack" 1}}
{{- range .}}
  <send retrans="500"><![CDATA[
      INVITE [next_url] SIP/2.0
      {{- template "dialog"}}
      CSeq: {{.CSeq}} INVITE
      {{- template "sdp" .Version}}
      {{.Offer}}
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200"><action>{{template "has" .Answer}}</action></recv>
  {{- template "ack" .CSeq}}
{{- end}}
  <send retrans="500"><![CDATA[
      INFO [next_url] SIP/2.0
      {{- template "dialog"}}
      CSeq: 6 INFO
      Content-Type: application/dtmf-relay
      Content-Length: [len]

      Signal=5
  ]]></send>
  <recv response="200"/>
  <send retrans="500"><![CDATA[
      REFER [next_url] SIP/2.0
      {{- template "dialog"}}
      CSeq: 7 REFER
      Refer-To: <tel:+15550100003>
      Content-Length: 0

  ]]></send>
  <recv response="202"/>
  <recv request="NOTIFY"><action>{{template "has" "Event: refer"}}{{template "has" "SIP/2.0 200 Transferred"}}</action></recv>
  <send><![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      Call-ID: [call_id]
      [last_CSeq:]
      Content-Length: 0

  ]]></send>
  <!-- On TCP a response and a request take different connections, and either may arrive first. -->
  <pause milliseconds="300"/>
  <send retrans="500"><![CDATA[
      BYE [next_url] SIP/2.0
      {{- template "head"}}
      To: <[target]>;tag=callee-[call_number]
      [routes]
      CSeq: 8 BYE
      Content-Length: 0

  ]]></send>
  <recv response="200"/>
  <Reference variables="seen"/>
</scenario>
