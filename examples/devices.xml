<!-- What Ballast uses in a domain. Merge it into the <devices> that "virsh edit" shows. -->
<devices>
  <!-- For ballast-agent. libvirt chooses the socket, and adds a virtio-serial controller. -->
  <channel type='unix'>
    <target type='virtio' name='org.ballast.agent.0'/>
  </channel>

  <!-- In place of the domain's own. With autodeflate, the guest takes memory from the balloon
       before it kills a process. With free page reporting, its spare cache can be taken without
       the balloon. ballastd turns statistics on itself when it needs them. -->
  <memballoon model='virtio' autodeflate='on' freePageReporting='on'/>
</devices>
