<?xml version="1.0" encoding="UTF-8"?>
<!-- The other end of caller.xml. -->
{{- define "contact"}}
      Call-ID: [call_id]
      Contact: <sip:[service]@[local_ip]:[local_port];transport=[transport]>
{{- end}}
{{- define "reply"}}
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_CSeq:]
      {{- template "contact"}}
{{- end}}
{{- define "invite"}}
      [$vias]
      [$recorded]
      From:[$from]
      To:[$to];tag=callee-[call_number]
      CSeq: 1 INVITE
      {{- template "contact"}}
{{- end}}
{{- define "sdp"}}
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 2 {{.}} IN IP[media_ip_type] [media_ip]
      s=-
      c=IN IP[media_ip_type] [media_ip]
      t=0 0
      m=audio [media_port] RTP/AVP 96
      a=rtpmap:96 AMR-WB/16000
{{- end}}
{{- define "status"}}
  <send><![CDATA[
      SIP/2.0 {{.}}
      {{- template "reply"}}
      Content-Length: 0

  ]]></send>
{{- end}}
{{- define "has"}}<ereg search_in="msg" regexp="{{.}}" check_it="true" assign_to="seen"/>{{end}}
<scenario name="VoLTE callee">
  <recv request="INVITE" rrs="true">
    <action>
      <ereg search_in="msg" regexp="Via:[[:print:]]*([[:space:]]+Via:[[:print:]]*)*" check_it="true" assign_to="vias"/>
      <ereg search_in="msg" regexp="Record-Route:[[:print:]]*([[:space:]]+Record-Route:[[:print:]]*)*" check_it="true" assign_to="recorded"/>
      <ereg search_in="hdr" header="From:" regexp=".*" check_it="true" assign_to="from"/>
      <ereg search_in="hdr" header="To:" regexp=".*" check_it="true" assign_to="to"/>
      {{template "has" "Supported: 100rel, precondition"}}
      {{template "has" "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mmtel"}}
      {{template "has" "a=des:qos mandatory local sendrecv"}}
    </action>
  </recv>
  <send><![CDATA[
      SIP/2.0 183 Session Progress
      {{- template "invite"}}
      Require: 100rel, precondition
      RSeq: 7
      {{- template "sdp" 1}}
      a=curr:qos local none
      a=curr:qos remote none
      a=des:qos mandatory local sendrecv
      a=des:qos mandatory remote sendrecv
      a=conf:qos remote sendrecv
  ]]></send>
  <recv request="PRACK"><action>{{template "has" "RAck: 7 1 INVITE"}}</action></recv>
  {{- template "status" "200 OK"}}
  <recv request="UPDATE"><action>{{template "has" "Require: precondition"}}{{template "has" "a=curr:qos local sendrecv"}}</action></recv>
  <send><![CDATA[
      SIP/2.0 200 OK
      {{- template "reply"}}
      {{- template "sdp" 2}}
      a=curr:qos local sendrecv
      a=curr:qos remote sendrecv
  ]]></send>
  <send><![CDATA[
      SIP/2.0 180 Ringing
      {{- template "invite"}}
      Content-Length: 0

  ]]></send>
  <send><![CDATA[
      SIP/2.0 200 OK
      {{- template "invite"}}
      Content-Length: 0

  ]]></send>
  <recv request="ACK"/>
{{- range .}}
  <recv request="INVITE"><action>{{template "has" .Offer}}</action></recv>
  <send><![CDATA[
      SIP/2.0 200 OK
      {{- template "reply"}}
      {{- template "sdp" .Version}}
      {{.Answer}}
  ]]></send>
  <recv request="ACK"/>
{{- end}}
  <recv request="INFO"><action>{{template "has" "application/dtmf-relay"}}{{template "has" "Signal=5"}}</action></recv>
  {{- template "status" "200 OK"}}
  <recv request="REFER"><action>{{template "has" "Refer-To: .tel:.15550100003"}}</action></recv>
  {{- template "status" "202 Accepted"}}
  <!-- On TCP a response and a request take different connections, and either may arrive first. -->
  <pause milliseconds="300"/>
  <send retrans="500"><![CDATA[
      NOTIFY [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      [routes]
      From:[$to];tag=callee-[call_number]
      To:[$from]
      CSeq: 1 NOTIFY
      {{- template "contact"}}
      Event: refer
      Subscription-State: terminated;reason=noresource
      Content-Type: message/sipfrag
      Content-Length: [len]

      SIP/2.0 200 Transferred
  ]]></send>
  <recv response="200"/>
  <recv request="BYE"/>
  {{- template "status" "200 OK"}}
  <Reference variables="seen"/>
</scenario>
