# vagrant up && vagrant ssh, then: lab up ring6
#
# LAB_BOX and LAB_BOX_URL choose another Debian box, or a place to get it from.
Vagrant.configure("2") do |config|
  config.vm.box = ENV.fetch("LAB_BOX", "bento/debian-12") # amd64 and arm64
  config.vm.box_url = ENV["LAB_BOX_URL"] if ENV["LAB_BOX_URL"]
  config.vm.hostname = "router-lab"

  memory = Integer(ENV.fetch("LAB_MEMORY", "2048"))
  %w[virtualbox parallels].each do |name|
    config.vm.provider name do |provider|
      provider.memory = memory
      provider.cpus = 2
    end
  end
  config.vm.provider "vmware_desktop" do |provider|
    provider.vmx["memsize"] = memory.to_s
    provider.vmx["numvcpus"] = "2"
  end
  config.vm.provider "libvirt" do |provider, override|
    override.vm.box = ENV.fetch("LAB_BOX", "cloud-image/debian-12")
    override.vm.synced_folder ".", "/vagrant", type: "rsync", rsync__exclude: [".venv/"]
    provider.memory = memory
    provider.cpus = 2
  end

  # `lab view` listens on the guest's loopback only, which a forwarded port cannot reach.
  # So `vagrant ssh` carries it to the same address on your own machine.
  config.ssh.extra_args = ["-L", "127.0.0.1:8470:127.0.0.1:8470"] if ARGV.include?("ssh")

  config.vm.provision "shell", privileged: false, inline: "bash /vagrant/scripts/provision"
end
