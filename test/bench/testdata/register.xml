<?xml version="1.0" encoding="UTF-8"?>
<!-- One AKA registration. The fields are an IMSI and its authentication keyword. -->
{{- define "head"}}
      REGISTER sip:[domain] SIP/2.0
      Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[field0]@[domain]>;tag=[call_number]
      To: <sip:[field0]@[domain]>
      Call-ID: [call_id]
      CSeq: [cseq] REGISTER
      Contact: <sip:[field0]@[local_ip]:[local_port]>
      Expires: 3600
      Supported: path
      Content-Length: 0
{{- end}}
<scenario name="register">
  <send retrans="500"><![CDATA[
      {{- template "head"}}
      Authorization: Digest username="[field0]@[domain]",realm="[domain]",uri="sip:[domain]",nonce="",response=""

  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
      {{- template "head"}}
      [field1]

  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200"/>
</scenario>
