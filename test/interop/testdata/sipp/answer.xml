<?xml version="1.0" encoding="UTF-8"?>
<!-- Answers a call, if the network asserts that it is from Caller. -->
{{- define "head"}}
      [last_Via:]
      [last_From:]
      Call-ID: [call_id]
      [last_CSeq:]
{{- end}}
{{- define "dialog"}}
      {{- template "head"}}
      [last_To:];tag=[pid]-[call_number]
      [last_Record-Route:]
      Contact: <sip:[service]@[local_ip]:[local_port];transport=[transport]>
{{- end}}
<scenario name="answer">
  <recv request="INVITE">
    <action><ereg search_in="hdr" header="P-Asserted-Identity:" regexp="{{.Caller}}" check_it="true" assign_to="seen"/></action>
  </recv>
  <send><![CDATA[
      SIP/2.0 180 Ringing
      {{- template "dialog"}}
      Content-Length: 0

  ]]></send>
  <send><![CDATA[
      SIP/2.0 200 OK
      {{- template "dialog"}}
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 2 1 IN IP[media_ip_type] [media_ip]
      s=-
      c=IN IP[media_ip_type] [media_ip]
      t=0 0
      m=audio [media_port] RTP/AVP 0
  ]]></send>
  <recv request="ACK"/>
  <recv request="BYE"/>
  <send><![CDATA[
      SIP/2.0 200 OK
      {{- template "head"}}
      [last_To:]
      Content-Length: 0

  ]]></send>
  <Reference variables="seen"/>
</scenario>
