<!--
  A whole guest for a host that runs Ballast. Put a cloud image at the first disk's path, and the
  seed that cloud-init.yaml describes at the second's. Then:

    virsh define domain.xml && virsh start web-1

  Ballast can take nothing from a guest with <locked/>, <hugepages/> or a passed-through device.
-->
<domain type='kvm'>
  <!-- What [vm "web-*"] in ballast.conf matches. -->
  <name>web-1</name>

  <!-- The most that the guest may need. Ballast never gives more than a lower <currentMemory>. -->
  <memory unit='GiB'>4</memory>
  <vcpu>2</vcpu>

  <os>
    <type arch='x86_64' machine='q35'>hvm</type>
  </os>
  <features>
    <acpi/>
  </features>
  <cpu mode='host-model'/>

  <devices>
    <!-- Without cache='none', the host would cache what the guest caches too. -->
    <disk type='file' device='disk'>
      <driver name='qemu' type='qcow2' cache='none'/>
      <source file='/var/lib/libvirt/images/web-1.qcow2'/>
      <target dev='vda' bus='virtio'/>
    </disk>
    <disk type='file' device='disk'>
      <driver name='qemu' type='raw'/>
      <source file='/var/lib/libvirt/images/seed.iso'/>
      <target dev='vdb' bus='virtio'/>
      <readonly/>
    </disk>
    <interface type='network'>
      <source network='default'/>
      <model type='virtio'/>
    </interface>
    <console type='pty'/>

    <!-- For ballast-agent. libvirt chooses the socket. -->
    <channel type='unix'>
      <target type='virtio' name='org.ballast.agent.0'/>
    </channel>

    <!-- With autodeflate, the guest takes memory from the balloon before it kills a process. -->
    <memballoon model='virtio' autodeflate='on' freePageReporting='on'/>
  </devices>
</domain>
