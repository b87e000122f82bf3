<?xml version="1.0" encoding="UTF-8"?>
<!-- Rings and answers at once. A BYE stands in for an ACK that was lost. -->
{{- define "head"}}
      [last_Via:]
      [last_From:]
      [last_Call-ID:]
      [last_CSeq:]
{{- end}}
{{- define "dialog"}}
      {{- template "head"}}
      [last_To:];tag=[call_number]
      [last_Record-Route:]
      Contact: <sip:[service]@[local_ip]:[local_port]>
{{- end}}
<scenario name="answer">
  <recv request="INVITE"/>
  <send><![CDATA[
      SIP/2.0 180 Ringing
      {{- template "dialog"}}
      Content-Length: 0

  ]]></send>
  <send retrans="500"><![CDATA[
      SIP/2.0 200 OK
      {{- template "dialog"}}
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 2 1 IN IP4 [local_ip]
      s=-
      c=IN IP4 [local_ip]
      t=0 0
      m=audio 6000 RTP/AVP 0
  ]]></send>
  <recv request="ACK" optional="true"/>
  <recv request="BYE"/>
  <send><![CDATA[
      SIP/2.0 200 OK
      {{- template "head"}}
      [last_To:]
      Content-Length: 0

  ]]></send>
  <timewait milliseconds="2000"/>
</scenario>
