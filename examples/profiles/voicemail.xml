<?xml version="1.0" encoding="UTF-8"?>
<!-- imscore subscriber profile set voicemail examples/profiles/voicemail.xml -->
<ServiceProfile>
  <InitialFilterCriteria>
    <Priority>50</Priority>
    <TriggerPoint>
      <ConditionTypeCNF>0</ConditionTypeCNF>
      <SPT>
        <Group>0</Group>
        <Method>INVITE</Method>
      </SPT>
      <SPT>
        <Group>0</Group>
        <SessionCase>2</SessionCase>
      </SPT>
    </TriggerPoint>
    <ApplicationServer>
      <ServerName>sip:voicemail.example.org</ServerName>
      <DefaultHandling>1</DefaultHandling>
    </ApplicationServer>
  </InitialFilterCriteria>
</ServiceProfile>
