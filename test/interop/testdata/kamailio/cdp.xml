<?xml version="1.0" encoding="UTF-8"?>
<!-- cdp dials a peer by its name, so the HSS is named by its address. -->
<DiameterPeer FQDN="kamailio.{{.Domain}}" Realm="{{.Domain}}" Vendor_Id="10415" Product_Name="Kamailio"
    AcceptUnknownPeers="0" DropUnknownOnDisconnect="1" Tc="30" Workers="1" QueueLength="8" TransactionTimeout="30"
    SessionsHashSize="16" DefaultAuthSessionTimeout="60" MaxAuthSessionTimeout="60">
  <Peer FQDN="{{.HSS}}" Realm="{{.Domain}}" port="3868"/>
  <Auth id="16777216" vendor="10415"/>
  <SupportedVendor vendor="10415"/>
  <DefaultRoute FQDN="{{.HSS}}" metric="1"/>
</DiameterPeer>
